"""A small GTFS feed with many of the oddities of real ones, and its zones."""

WEEK = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
# A synthetic feed on the equator, where 0.01 degrees are 1,112 m.
FEED = {
    "stops.txt": "\ufeffstop_id,stop_lat,stop_lon\n01,0,0\n1,0,0.01\n002,0,0.04\nN,0.03,0.02\n",
    "routes.txt": "route_id,route_type\n007,3\n7,2\nloop,3\nowl,704\n",
    "calendar.txt": f"service_id,{WEEK},start_date,end_date\nwk,1,1,1,1,1,0,0,20240101,20240131\n",
    "calendar_dates.txt": "service_id,date,exception_type\nwk,20240101,2\nwk,20240106,1\n",
    "trips.txt": (
        "route_id,service_id,trip_id\n007,wk,out\n007,wk,back\n007,wk,back\n7,wk,train\n"
        "loop,wk,round\nowl,wk,late\nowl,wk,wraps\n"
    ),
    "frequencies.txt": (
        "trip_id,start_time,end_time,headway_secs\nout,07:00:00,09:00:00,900\n"
        "back,07:00:00,09:00:00,900\n"
    ),
    "stop_times.txt": """trip_id,arrival_time,departure_time,stop_id,stop_sequence
out,0:20:00,0:20:00,002,10
out,0:00:00,0:00:00,01,1
out,,,1,9
out,,,1,9
back,00:00:00,00:00:00,002,1
back,00:20:00,00:20:00,01,2
train,07:00:00,07:00:00,01,1
train,07:02:00,07:02:00,002,2
round,07:30:00,07:30:00,01,1
round,07:45:00,07:45:00,N,2
round,08:10:00,08:10:00,01,3
late,24:30:00,24:30:00,01,1
late,24:42:00,24:42:00,002,2
wraps,23:55:00,23:55:00,01,1
wraps,00:07:00,00:07:00,002,2
""",
}
ZONES = """id,lon,lat,poor,jobs
010,0,0,50,0
10,0.01,0,30,NA
east,0.04,0,0,900
north,0.02,0.03,0,100
far,1,1,999,999
"""

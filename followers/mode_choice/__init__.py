"""Travellers who choose car, bus or neither, while cars and buses share the streets."""

"""A core as other tools want it described. Each is made from its ports and its register map."""

"""The blocks of `film`. Each mirrors the file of the same name in `model/film`, if there is one."""

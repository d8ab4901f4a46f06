"""How each built-in System is drawn. Boundaries are red, surfaces teal and actions amber."""

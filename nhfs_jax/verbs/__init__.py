"""The verbs: arguments in, a result out."""

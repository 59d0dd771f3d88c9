def target_of_cobaya(x): pass

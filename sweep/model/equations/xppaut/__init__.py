"""XPPAUT's .ode files (Ermentrout 2002), read as XPPAUT reads them."""

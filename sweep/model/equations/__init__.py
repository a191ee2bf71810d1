"""The compiler of models written as text or as XPPAUT files. It builds no `Model` itself."""

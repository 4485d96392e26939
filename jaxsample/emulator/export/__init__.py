"""An emulator as source code that needs neither JAX nor jaxsample.

Nothing here knows of surrogates. `tracing` turns the prediction's jaxpr into a `graph` of a few
operations, by the `rules`; `passes` shrink that graph; and each of the `targets` writes it out.
`sources` puts these steps together.
"""

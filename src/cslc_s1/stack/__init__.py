"""From a folder of SAFEs to a stack of products: plan, make, record and report."""

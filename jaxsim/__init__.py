"""Pure differentiable kernels. Nothing here reads a file or prints."""

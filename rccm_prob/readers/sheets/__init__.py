"""From text or a worksheet to named columns of numbers."""

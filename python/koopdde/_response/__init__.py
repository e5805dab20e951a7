"""Step responses, and the figures by which process engineers describe them."""

"""The griffe extension behind the API reference; mkdocs.yml names it."""

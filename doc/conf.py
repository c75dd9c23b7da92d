from sklearn_randla import __version__

project = "sklearn_randla"
copyright = "2026, the sklearn_randla developers"
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"
html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
}
html_sidebars = {"benchmarks": [], "architecture": []}

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "exclude-members": (
        "get_metadata_routing,set_output,set_fit_request,set_partial_fit_request,set_score_request"
    ),
    "inherited-members": "BaseEstimator,BaseSearchCV,TransformerMixin,CallbackSupportMixin",
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}

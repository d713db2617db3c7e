"""A site's loops from routine data. `diagnosis.examined` judges each loop alone, and `site.judged` all together."""

"""Result folders: writing them as a run goes, and reading them back."""

"""Write the pages, and remove any that the code no longer gives."""

from unflip.hdl.host.files import write_files

from .pages import FOLDER, pages

written = pages()
for page in set(FOLDER.glob("*.md")) - set(written):
    page.unlink()
write_files(written)

model LibraryUnchecked "A redeclaration two levels down, in a library"
  Kit.Site site;
end LibraryUnchecked;

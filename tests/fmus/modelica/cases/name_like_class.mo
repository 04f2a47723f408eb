package Parts
  model Pipe
    Real q = time;
  end Pipe;
  model NameLikeClass "Not allowed by MLS 4.2, but harmless"
    Pipe Pipe;
    Real y = Pipe.q;
  end NameLikeClass;
end Parts;

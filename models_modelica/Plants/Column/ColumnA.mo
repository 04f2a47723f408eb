within Plants.Column;
model ColumnA "The plant: 41 stages and a relative volatility of 1.5"
  extends Plants.Column.BaseClasses.BinaryStages(n=41, nf=21, alpha=1.5, M=0.5);
end ColumnA;

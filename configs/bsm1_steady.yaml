# The steady state of the BSM1 benchmark plant, and how it moves with wasting and aeration.
model: bsm1
grid:
  Qw: [200, 300, 385, 500, 700]
  KLa5: [84, 160, 240]
outputs: [effluent_SNH, effluent_TN, sludge_age, EQ, AE, PE, SNH, SNO, SO, TSS, settler_TSS]

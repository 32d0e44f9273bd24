description: ADM1, with one component that carries all phosphorus through the digester without reacting
include: adm1

components:
  S_TP: {unit: g P/m3, initial: 1000, composition: {P: 1}, description: Phosphorus in any form}

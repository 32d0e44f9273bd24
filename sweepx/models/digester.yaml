description: "The digester of BSM2 on its own, with the feed of its published test"
include: adm1

parameters:
  Q_in: {value: 170, unit: m3/d, min: 0, description: Feed flow, source: BSM2}
  V_liq: {value: 3400, unit: m3, min: 0, description: Volume of liquid, source: BSM2}
  V_gas: {value: 300, unit: m3, min: 0, description: Volume of gas, source: BSM2}

reactor:
  tank:
    volume: V_liq
    flow: Q_in
    headspace: {volume: V_gas}
    influent:
      {S_su: 0.01, S_aa: 0.001, S_fa: 0.001, S_va: 0.001, S_bu: 0.001, S_pro: 0.001, S_ac: 0.001, S_h2: 1.0e-8, S_ch4: 1.0e-5,
       S_IC: 0.04, S_IN: 0.01, S_I: 0.02, X_c: 2, X_ch: 5, X_pr: 20, X_li: 5, X_su: 0, X_aa: 0.01, X_fa: 0.01, X_c4: 0.01,
       X_pro: 0.01, X_ac: 0.01, X_h2: 0.01, X_I: 25, S_cat: 0.04, S_an: 0.02}

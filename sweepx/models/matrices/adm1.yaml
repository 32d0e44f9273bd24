# Anaerobic Digestion Model no. 1, as BSM2 has it. Use it with `include: adm1`, or under a plant's `matrices`,
# in a tank with `headspace: {volume: ...}`. No biological constant depends on the temperature.
description: Anaerobic digestion at 35 degC, with its pH and its gas

chemistry:
  temperature: T_ad
  strong_ions: 1000 * (S_cat - S_an)
  water_pK: -log10(K_w)
  totals:
    carbonate: {component: S_IC, pK: -log10(K_co2), forms: [S_co2, S_hco3]}
    ammonia: {component: S_IN, pK: -log10(K_IN), charge: 1, forms: [S_nh4, S_nh3]}
    acetate: {component: S_ac, pK: 4.76, molar_mass: 64, forms: [S_hac, S_ac_ion]}
    propionate: {component: S_pro, pK: 4.88, molar_mass: 112, forms: [S_hpro, S_pro_ion]}
    butyrate: {component: S_bu, pK: 4.82, molar_mass: 160, forms: [S_hbu, S_bu_ion]}
    valerate: {component: S_va, pK: 4.86, molar_mass: 208, forms: [S_hva, S_va_ion]}

parameters:
  # Disintegration and hydrolysis
  k_dis: {value: 0.5, unit: 1/d, min: 0, description: Disintegration rate, source: BSM2}
  k_hyd_ch: {value: 10, unit: 1/d, min: 0, description: Hydrolysis rate of carbohydrate, source: BSM2}
  k_hyd_pr: {value: 10, unit: 1/d, min: 0, description: Hydrolysis rate of protein, source: BSM2}
  k_hyd_li: {value: 10, unit: 1/d, min: 0, description: Hydrolysis rate of lipid, source: BSM2}
  # Degraders
  k_m_su: {value: 30, unit: 1/d, min: 0, description: Maximum uptake rate of sugars, source: BSM2}
  K_S_su: {value: 0.5, unit: kg COD/m3, min: 0, description: Half-saturation for sugars, source: BSM2}
  Y_su: {value: 0.1, min: 0, max: 1, description: Yield on sugars, source: BSM2}
  k_dec_su: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of sugars, source: BSM2}
  k_m_aa: {value: 50, unit: 1/d, min: 0, description: Maximum uptake rate of amino acids, source: BSM2}
  K_S_aa: {value: 0.3, unit: kg COD/m3, min: 0, description: Half-saturation for amino acids, source: BSM2}
  Y_aa: {value: 0.08, min: 0, max: 1, description: Yield on amino acids, source: BSM2}
  k_dec_aa: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of amino acids, source: BSM2}
  k_m_fa: {value: 6, unit: 1/d, min: 0, description: Maximum uptake rate of fatty acids, source: BSM2}
  K_S_fa: {value: 0.4, unit: kg COD/m3, min: 0, description: Half-saturation for fatty acids, source: BSM2}
  Y_fa: {value: 0.06, min: 0, max: 1, description: Yield on fatty acids, source: BSM2}
  k_dec_fa: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of fatty acids, source: BSM2}
  k_m_c4: {value: 20, unit: 1/d, min: 0, description: Maximum uptake rate of valerate and butyrate, source: BSM2}
  K_S_c4: {value: 0.2, unit: kg COD/m3, min: 0, description: Half-saturation for valerate and butyrate, source: BSM2}
  Y_c4: {value: 0.06, min: 0, max: 1, description: Yield on valerate and butyrate, source: BSM2}
  k_dec_c4: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of valerate and butyrate, source: BSM2}
  k_m_pro: {value: 13, unit: 1/d, min: 0, description: Maximum uptake rate of propionate, source: BSM2}
  K_S_pro: {value: 0.1, unit: kg COD/m3, min: 0, description: Half-saturation for propionate, source: BSM2}
  Y_pro: {value: 0.04, min: 0, max: 1, description: Yield on propionate, source: BSM2}
  k_dec_pro: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of propionate, source: BSM2}
  k_m_ac: {value: 8, unit: 1/d, min: 0, description: Maximum uptake rate of acetate, source: BSM2}
  K_S_ac: {value: 0.15, unit: kg COD/m3, min: 0, description: Half-saturation for acetate, source: BSM2}
  Y_ac: {value: 0.05, min: 0, max: 1, description: Yield on acetate, source: BSM2}
  k_dec_ac: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of acetate, source: BSM2}
  k_m_h2: {value: 35, unit: 1/d, min: 0, description: Maximum uptake rate of hydrogen, source: BSM2}
  K_S_h2: {value: 7.0e-6, unit: kg COD/m3, min: 0, description: Half-saturation for hydrogen, source: BSM2}
  Y_h2: {value: 0.06, min: 0, max: 1, description: Yield on hydrogen, source: BSM2}
  k_dec_h2: {value: 0.02, unit: 1/d, min: 0, description: Decay rate of the degraders of hydrogen, source: BSM2}
  # Inhibition
  K_S_IN: {value: 1.0e-4, unit: kmol/m3, min: 0, description: Half-saturation for inorganic nitrogen, source: BSM2}
  K_I_nh3: {value: 0.0018, unit: kmol/m3, min: 0, description: Inhibition of the uptake of acetate by free ammonia, source: BSM2}
  K_I_h2_fa: {value: 5.0e-6, unit: kg COD/m3, min: 0, description: Inhibition of the uptake of fatty acids by hydrogen, source: BSM2}
  K_I_h2_c4: {value: 1.0e-5, unit: kg COD/m3, min: 0, description: Inhibition of the uptake of valerate and butyrate by hydrogen, source: BSM2}
  K_I_h2_pro: {value: 3.5e-6, unit: kg COD/m3, min: 0, description: Inhibition of the uptake of propionate by hydrogen, source: BSM2}
  pH_LL_aa: {value: 4, min: 0, description: pH that stops acidogens and acetogens, source: BSM2}
  pH_UL_aa: {value: 5.5, min: 0, description: pH that no longer slows acidogens and acetogens, source: BSM2}
  pH_LL_ac: {value: 6, min: 0, description: pH that stops the degraders of acetate, source: BSM2}
  pH_UL_ac: {value: 7, min: 0, description: pH that no longer slows the degraders of acetate, source: BSM2}
  pH_LL_h2: {value: 5, min: 0, description: pH that stops the degraders of hydrogen, source: BSM2}
  pH_UL_h2: {value: 6, min: 0, description: pH that no longer slows the degraders of hydrogen, source: BSM2}
  # Shares of COD. Those that are left are derived, so that any values conserve COD.
  f_xI_xc: {value: 0.2, min: 0, max: 1, description: Inert solids from composites, source: BSM2}
  f_ch_xc: {value: 0.2, min: 0, max: 1, description: Carbohydrate from composites, source: BSM2}
  f_pr_xc: {value: 0.2, min: 0, max: 1, description: Protein from composites, source: BSM2}
  f_li_xc: {value: 0.3, min: 0, max: 1, description: Lipid from composites, source: BSM2}
  f_fa_li: {value: 0.95, min: 0, max: 1, description: Fatty acids from lipid, source: BSM2}
  f_bu_su: {value: 0.13, min: 0, max: 1, description: Butyrate from sugars, source: BSM2}
  f_pro_su: {value: 0.27, min: 0, max: 1, description: Propionate from sugars, source: BSM2}
  f_ac_su: {value: 0.41, min: 0, max: 1, description: Acetate from sugars, source: BSM2}
  f_va_aa: {value: 0.23, min: 0, max: 1, description: Valerate from amino acids, source: BSM2}
  f_bu_aa: {value: 0.26, min: 0, max: 1, description: Butyrate from amino acids, source: BSM2}
  f_pro_aa: {value: 0.05, min: 0, max: 1, description: Propionate from amino acids, source: BSM2}
  f_ac_aa: {value: 0.4, min: 0, max: 1, description: Acetate from amino acids, source: BSM2}
  # Nitrogen
  N_aa: {value: 0.007, unit: kmol/kg, min: 0, description: N per COD of amino acids and protein, source: BSM2}
  N_bac: {value: 0.08/14, unit: kmol/kg, min: 0, description: N per COD of biomass, source: BSM2}
  N_I: {value: 0.06/14, unit: kmol/kg, min: 0, description: N per COD of inert matter, source: BSM2}
  N_xc: {value: 0.0376/14, unit: kmol/kg, min: 0, description: N per COD of composites, source: BSM2}
  # Gas
  T_ad: {value: 35, unit: degC, description: Temperature of the digester, source: BSM2}
  kLa_gas: {value: 200, unit: 1/d, min: 0, description: Transfer between liquid and gas, source: BSM2}
  P_atm: {value: 1.013, unit: bar, min: 0, description: Pressure of the atmosphere, source: BSM2}
  k_P: {value: 5.0e4, unit: m3/d/bar, min: 0, description: Flow through the gas pipe per excess pressure, source: BSM2}
  R: {value: 0.083145, unit: bar m3/kmol/K, min: 0, description: Gas constant, source: BSM2}

derived:
  q_gas: {formula: q_vent * P_gas / P_atm, unit: m3/d, description: Wet gas at the pressure of the atmosphere}
  methane: {formula: q_vent * S_gas_ch4 / 4, unit: kg/d, description: Methane in the gas}
  VFA: {formula: S_va + S_bu + S_pro + S_ac, unit: kg COD/m3, description: Volatile fatty acids}
  TSS:
    formula: 750 * (X_c + X_ch + X_pr + X_li + X_I + degraders)
    unit: g/m3
    description: Suspended solids, as BSM2 counts them
  degraders: {formula: X_su + X_aa + X_fa + X_c4 + X_pro + X_ac + X_h2, unit: kg COD/m3, description: All biomass}
  p_gas_h2: {formula: S_gas_h2 * RT / 16, unit: bar, description: Pressure of hydrogen}
  p_gas_ch4: {formula: S_gas_ch4 * RT / 64, unit: bar, description: Pressure of methane}
  p_gas_co2: {formula: S_gas_co2 * RT, unit: bar, description: Pressure of carbon dioxide}
  P_gas: {formula: p_gas_h2 + p_gas_ch4 + p_gas_co2 + p_h2o, unit: bar, description: Pressure in the headspace}
  q_vent:
    formula: k_P * max(P_gas - P_atm, 0)
    unit: m3/d
    description: Gas that leaves, at the pressure in the headspace
  f_sI_xc: 1 - f_xI_xc - f_ch_xc - f_pr_xc - f_li_xc
  f_h2_su: 1 - f_bu_su - f_pro_su - f_ac_su
  f_h2_aa: 1 - f_va_aa - f_bu_aa - f_pro_aa - f_ac_aa
  # Van 't Hoff's equation, with enthalpies in J/mol
  RT: {formula: R * (T_ad + 273.15), unit: bar m3/kmol}
  warming: {formula: 1 / 298.15 - 1 / (T_ad + 273.15), unit: 1/K}
  K_w: 1e-14 * exp(55900 * warming / (100 * R))
  K_co2: 10^-6.35 * exp(7646 * warming / (100 * R))
  K_IN: 10^-9.25 * exp(51965 * warming / (100 * R))
  KH_h2: {formula: 7.8e-4 * exp(-4180 * warming / (100 * R)), unit: kmol/m3/bar}
  KH_ch4: {formula: 0.0014 * exp(-14240 * warming / (100 * R)), unit: kmol/m3/bar}
  KH_co2: {formula: 0.035 * exp(-19410 * warming / (100 * R)), unit: kmol/m3/bar}
  p_h2o: {formula: 0.0313 * exp(5290 * warming), unit: bar, description: Pressure of water vapour}
  # What an interface reads of the digester
  S_H: {formula: 10^-pH, unit: kmol/m3, description: Protons}
  S_OH: {formula: K_w / S_H, unit: kmol/m3, description: Hydroxide}
  b_co2: {formula: K_co2 / (K_co2 + S_H), description: Share of the inorganic carbon that is bicarbonate}
  b_IN: {formula: K_IN / (K_IN + S_H), description: Share of the inorganic nitrogen that is free ammonia}
  # Limits on the uptakes
  I_pH_aa: 1 / (1 + 10^(3 * ((pH_UL_aa + pH_LL_aa) / 2 - pH) / (pH_UL_aa - pH_LL_aa)))
  I_pH_ac: 1 / (1 + 10^(3 * ((pH_UL_ac + pH_LL_ac) / 2 - pH) / (pH_UL_ac - pH_LL_ac)))
  I_pH_h2: 1 / (1 + 10^(3 * ((pH_UL_h2 + pH_LL_h2) / 2 - pH) / (pH_UL_h2 - pH_LL_h2)))
  I_IN: monod(S_IN, K_S_IN)
  uptake_c4: k_m_c4 * X_c4 * I_IN * I_pH_aa * inhibition(S_h2, K_I_h2_c4) / (max(S_va, 0) + max(S_bu, 0) + 1e-6)

# The contents are in grams, as in other matrices. The initial values are the published test's steady state, rounded.
components:
  S_su: {unit: kg COD/m3, initial: 0.012, composition: {COD: 1000, C: 12000 * 0.0313}, description: Sugars}
  S_aa: {unit: kg COD/m3, initial: 0.0053, composition: {COD: 1000, C: 12000 * 0.03, N: 14000 * N_aa}, description: Amino acids}
  S_fa: {unit: kg COD/m3, initial: 0.099, composition: {COD: 1000, C: 12000 * 0.0217}, description: Long fatty acids}
  S_va: {unit: kg COD/m3, initial: 0.012, composition: {COD: 1000, C: 12000 * 0.024}, description: Valerate}
  S_bu: {unit: kg COD/m3, initial: 0.013, composition: {COD: 1000, C: 12000 * 0.025}, description: Butyrate}
  S_pro: {unit: kg COD/m3, initial: 0.016, composition: {COD: 1000, C: 12000 * 0.0268}, description: Propionate}
  S_ac: {unit: kg COD/m3, initial: 0.2, composition: {COD: 1000, C: 12000 * 0.0313}, description: Acetate}
  S_h2: {unit: kg COD/m3, initial: 2.4e-7, composition: {COD: 1000}, gas: true, description: Dissolved hydrogen}
  S_ch4: {unit: kg COD/m3, initial: 0.055, composition: {COD: 1000, C: 12000 * 0.0156}, gas: true, description: Dissolved methane}
  S_IC: {unit: kmol/m3, initial: 0.15, composition: {C: 12000}, description: Inorganic carbon}
  S_IN: {unit: kmol/m3, initial: 0.13, composition: {N: 14000}, description: Inorganic nitrogen}
  S_I: {unit: kg COD/m3, initial: 0.33, composition: {COD: 1000, C: 12000 * 0.03, N: 14000 * N_I}, description: Soluble inert matter}
  X_c: {unit: kg COD/m3, initial: 0.31, composition: {COD: 1000, C: 12000 * 0.02786, N: 14000 * N_xc}, particulate: true, description: Composites}
  X_ch: {unit: kg COD/m3, initial: 0.028, composition: {COD: 1000, C: 12000 * 0.0313}, particulate: true, description: Carbohydrate}
  X_pr: {unit: kg COD/m3, initial: 0.1, composition: {COD: 1000, C: 12000 * 0.03, N: 14000 * N_aa}, particulate: true, description: Protein}
  X_li: {unit: kg COD/m3, initial: 0.029, composition: {COD: 1000, C: 12000 * 0.022}, particulate: true, description: Lipid}
  X_su: {unit: kg COD/m3, initial: 0.42, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of sugars}
  X_aa: {unit: kg COD/m3, initial: 1.2, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of amino acids}
  X_fa: {unit: kg COD/m3, initial: 0.24, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of fatty acids}
  X_c4: {unit: kg COD/m3, initial: 0.43, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of valerate and butyrate}
  X_pro: {unit: kg COD/m3, initial: 0.14, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of propionate}
  X_ac: {unit: kg COD/m3, initial: 0.76, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of acetate}
  X_h2: {unit: kg COD/m3, initial: 0.32, composition: {COD: 1000, C: 12000 * 0.0313, N: 14000 * N_bac}, particulate: true, population: true, description: Degraders of hydrogen}
  X_I: {unit: kg COD/m3, initial: 26, composition: {COD: 1000, C: 12000 * 0.03, N: 14000 * N_I}, particulate: true, description: Inert solids}
  S_cat: {unit: kmol/m3, initial: 0.04, description: Strong cations}
  S_an: {unit: kmol/m3, initial: 0.02, description: Strong anions}
  S_gas_h2: {unit: kg COD/m3, initial: 1.0e-5, composition: {COD: 1000}, headspace: true, description: Hydrogen in the gas}
  S_gas_ch4: {unit: kg COD/m3, initial: 1.6, composition: {COD: 1000, C: 12000 * 0.0156}, headspace: true, description: Methane in the gas}
  S_gas_co2: {unit: kmol/m3, initial: 0.014, composition: {C: 12000}, headspace: true, description: Carbon dioxide in the gas}

processes:
  disintegration:
    rate: k_dis * X_c
    stoichiometry: {X_c: -1, S_I: f_sI_xc, X_ch: f_ch_xc, X_pr: f_pr_xc, X_li: f_li_xc, X_I: f_xI_xc, S_IC: "?C", S_IN: "?N"}
  hydrolysis_ch:
    rate: k_hyd_ch * X_ch
    stoichiometry: {X_ch: -1, S_su: 1, S_IC: "?C", S_IN: "?N"}
  hydrolysis_pr:
    rate: k_hyd_pr * X_pr
    stoichiometry: {X_pr: -1, S_aa: 1, S_IC: "?C", S_IN: "?N"}
  hydrolysis_li:
    as_published: true
    rate: k_hyd_li * X_li
    stoichiometry: {X_li: -1, S_su: 1 - f_fa_li, S_fa: f_fa_li, S_IC: "?C", S_IN: "?N"}
  uptake_su:
    rate: k_m_su * monod(S_su, K_S_su) * X_su * I_IN * I_pH_aa
    stoichiometry: {S_su: -1, X_su: Y_su, S_bu: (1 - Y_su) * f_bu_su, S_pro: (1 - Y_su) * f_pro_su, S_ac: (1 - Y_su) * f_ac_su, S_h2: (1 - Y_su) * f_h2_su, S_IC: "?C", S_IN: "?N"}
  uptake_aa:
    rate: k_m_aa * monod(S_aa, K_S_aa) * X_aa * I_IN * I_pH_aa
    stoichiometry: {S_aa: -1, X_aa: Y_aa, S_va: (1 - Y_aa) * f_va_aa, S_bu: (1 - Y_aa) * f_bu_aa, S_pro: (1 - Y_aa) * f_pro_aa, S_ac: (1 - Y_aa) * f_ac_aa, S_h2: (1 - Y_aa) * f_h2_aa, S_IC: "?C", S_IN: "?N"}
  uptake_fa:
    rate: k_m_fa * monod(S_fa, K_S_fa) * X_fa * I_IN * I_pH_aa * inhibition(S_h2, K_I_h2_fa)
    stoichiometry: {S_fa: -1, X_fa: Y_fa, S_ac: (1 - Y_fa) * 0.7, S_h2: (1 - Y_fa) * 0.3, S_IC: "?C", S_IN: "?N"}
  uptake_va:
    rate: uptake_c4 * monod(S_va, K_S_c4) * S_va
    stoichiometry: {S_va: -1, X_c4: Y_c4, S_pro: (1 - Y_c4) * 0.54, S_ac: (1 - Y_c4) * 0.31, S_h2: (1 - Y_c4) * 0.15, S_IC: "?C", S_IN: "?N"}
  uptake_bu:
    rate: uptake_c4 * monod(S_bu, K_S_c4) * S_bu
    stoichiometry: {S_bu: -1, X_c4: Y_c4, S_ac: (1 - Y_c4) * 0.8, S_h2: (1 - Y_c4) * 0.2, S_IC: "?C", S_IN: "?N"}
  uptake_pro:
    rate: k_m_pro * monod(S_pro, K_S_pro) * X_pro * I_IN * I_pH_aa * inhibition(S_h2, K_I_h2_pro)
    stoichiometry: {S_pro: -1, X_pro: Y_pro, S_ac: (1 - Y_pro) * 0.57, S_h2: (1 - Y_pro) * 0.43, S_IC: "?C", S_IN: "?N"}
  uptake_ac:
    rate: k_m_ac * monod(S_ac, K_S_ac) * X_ac * I_IN * I_pH_ac * inhibition(S_nh3, K_I_nh3)
    stoichiometry: {S_ac: -1, X_ac: Y_ac, S_ch4: 1 - Y_ac, S_IC: "?C", S_IN: "?N"}
  uptake_h2:
    rate: k_m_h2 * monod(S_h2, K_S_h2) * X_h2 * I_IN * I_pH_h2
    stoichiometry: {S_h2: -1, X_h2: Y_h2, S_ch4: 1 - Y_h2, S_IC: "?C", S_IN: "?N"}
  decay_su:
    rate: k_dec_su * X_su
    stoichiometry: {X_su: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_aa:
    rate: k_dec_aa * X_aa
    stoichiometry: {X_aa: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_fa:
    rate: k_dec_fa * X_fa
    stoichiometry: {X_fa: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_c4:
    rate: k_dec_c4 * X_c4
    stoichiometry: {X_c4: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_pro:
    rate: k_dec_pro * X_pro
    stoichiometry: {X_pro: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_ac:
    rate: k_dec_ac * X_ac
    stoichiometry: {X_ac: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  decay_h2:
    rate: k_dec_h2 * X_h2
    stoichiometry: {X_h2: -1, X_c: 1, S_IC: "?C", S_IN: "?N"}
  transfer_h2:
    rate: kLa_gas * (S_h2 - 16 * KH_h2 * p_gas_h2)
    stoichiometry: {S_h2: -1, S_gas_h2: 1}
  transfer_ch4:
    rate: kLa_gas * (S_ch4 - 64 * KH_ch4 * p_gas_ch4)
    stoichiometry: {S_ch4: -1, S_gas_ch4: 1}
  transfer_co2:
    rate: kLa_gas * (S_co2 - KH_co2 * p_gas_co2)
    stoichiometry: {S_IC: -1, S_gas_co2: 1}

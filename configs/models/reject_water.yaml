description: The matrix `nitrogen` for warm reject water, which also holds soluble inert matter
include: nitrogen

parameters:
  temperature: {value: 30, source: Assumed}

components:
  S_I: {unit: g COD/m3, composition: {COD: 1}, description: Soluble inert matter}
  S_NH4: {initial: 60}
  S_IC: {initial: 200}
  S_ALK: {initial: 15}
  X_AOB: {initial: 500}
  X_NOB: {initial: 5}
  X_AMX: {initial: 2500}

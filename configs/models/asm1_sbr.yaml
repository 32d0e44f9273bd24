description: ASM1 in an SBR with three anoxic and aerated pairs. The influent is BSM1's mean; the cycle is assumed
include: asm1
parameters:
  kLa: {value: 240, unit: 1/d, min: 0}
  SRT: {value: 12, unit: d, min: 0.5}
reactor:
  sbr:
    volume: 1000
    influent: {SI: 30, SS: 69.5, XI: 51.2, XS: 202.32, XBH: 28.17, SNH: 31.56, SND: 6.95, XND: 10.59, SALK: 7}
    aeration:
      SO: {kLa: kLa, saturation: 8}
    phases:
      - fill: {duration: 30 min}
      - repeat:
          times: 3
          phases:
            - mix: {duration: 30 min}
            - aerate: {duration: 60 min}
      - waste: {solids: cycle_time / SRT}
      - settle: {duration: 45 min}
      - decant: {duration: 15 min, to: 600}

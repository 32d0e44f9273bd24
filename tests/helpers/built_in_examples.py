"""An example study of each built-in model."""

# A model's first example stands for its default solve, and the second for a run over time.
EXAMPLES = {
    "a2o": ["a2o_phosphorus"],
    "activities": ["activities"],
    "bas": ["bas_stages", "bas_transient"],
    "bsm1": ["bsm1_steady", "bsm1_daily"],
    "bsm2": ["bsm2_steady"],
    "digester": ["digester_loading"],
    "growth_from_tests": ["growth_from_tests"],
    "growth_rate": ["growth_rate"],
    "hybrid_sbr": ["sbr_scenarios", "sbr_transient"],
    "mabr": ["mabr_table5"],
    "selector": ["selector_table1"],
}

"""The page that `cohortsim lab` serves. It needs the extra `lab`, which is Bokeh."""

"""From frames to vitals: stages, presets, the engine that runs them on windows, and what joins the windows."""

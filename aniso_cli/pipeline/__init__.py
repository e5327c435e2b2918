"""One image's way: source -> survey -> plan -> blocks -> sinks. `driver.run` is the whole of it."""

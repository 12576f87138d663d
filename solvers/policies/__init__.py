"""Operating policies: rules that decide one step at a time, from the state that they find."""

"""Tables, figures and HTML pages. Private; `equirisk` exports its public names."""

"""All that crosses between the parties: the messages, their form on the wire, and the links that carry them."""

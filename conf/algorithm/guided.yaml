# Two passes of `envelope`, the second centred on the proposal of the prior's guide.
name: guided

from controllers import Decision


class Hold:
    def __init__(self, problem, share):
        self.share = share

    def step(self, sample):
        return Decision(self.share * sample.inputs)

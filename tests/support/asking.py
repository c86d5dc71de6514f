"""A call as a wire agent serves it, with questions."""


class Served:
    def __init__(self, agent, message):
        self.agent = agent
        self.message = message
        self.id = message["request_id"]
        self._answers = {}

    @classmethod
    async def by(cls, agent):
        """The next call that `agent` gets."""
        while (frame := await agent.receive())["type"] != "message":
            assert frame["type"] in ("ack", "answer"), frame
        return cls(agent, frame)

    async def ask(self, question_id, prompt="Which?", kind="input", **fields):
        await self.agent.ask(self.message, question_id, prompt, kind, **fields)

    async def answer_frame(self, question_id):
        while question_id not in self._answers:
            frame = await self.agent.expect("answer")
            if frame["request_id"] == self.id:
                self._answers[frame["question_id"]] = frame
        return self._answers[question_id]

    async def answer_to(self, question_id):
        return (await self.answer_frame(question_id))["answer"]

    async def say(self, text):
        await self.agent.chunk(self.message, text)

    async def finish(self, text="finished"):
        await self.say(text)
        await self.agent.done(self.message)

    async def cancelled(self):
        while (frame := await self.agent.receive())["type"] != "cancel":
            assert frame["type"] in ("ack", "answer"), frame
        assert frame["request_id"] == self.id

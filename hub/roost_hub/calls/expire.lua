local clock = require('store.clock')
local slot = require('agents.slot')
local calls = require('calls.call')
local questions = require('calls.questions')
local queue = require('calls.queue')

local BATCH = 200

for _, id in ipairs(queue.first_due(clock.ms, BATCH)) do calls.end_call(id, calls.QUEUE_TIMEOUT) end

local answered = {}
for i, id in ipairs(questions.calls_due(clock.ms, BATCH)) do
  questions.close_overdue(id)
  answered[i] = calls.audience(id)
end

local deadline =
  math.min(queue.next_deadline() or math.huge, questions.next_deadline() or math.huge)
return slot.result({
  answered = answered, wait_ms = deadline < math.huge and deadline - clock.ms or nil,
})

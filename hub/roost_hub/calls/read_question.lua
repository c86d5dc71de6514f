local questions = require('calls.questions')
local records = require('calls.record')
local _, args = ...

local _, record = records.latest(args.request_id)
if not record then return nil end
return {
  caller_id = record.caller,
  calling_agent = record.calling_agent,
  has_ended = record.ended ~= nil,
  question = questions.find(args.request_id, args.question_id),
}

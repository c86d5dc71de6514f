local calls = require('calls.call')
local questions = require('calls.questions')
local _, args = ...

local caller, ended = unpack(redis.call('HMGET', calls.key(args.request_id), 'caller', 'ended'))
if not caller then return nil end
return {
  caller_id = caller,
  has_ended = ended ~= false,
  question = questions.find(args.request_id, args.question_id),
}

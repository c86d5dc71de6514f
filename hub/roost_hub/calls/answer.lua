local calls = require('calls.call')
local questions = require('calls.questions')
local _, args = ...

local id = args.request_id
questions.close_overdue(id)

local question, status = questions.find(id, args.question_id), 'accepted'
if question and question.reply then
  if question.reply.answer ~= args.reply.answer then status = 'answered' end
elseif not question or redis.call('HEXISTS', calls.key(id), 'ended') == 1 then
  status = 'ended'
elseif question.closed_at then
  status = 'expired'
else
  questions.close(id, question, args.reply)
end
return {status = status, audience = calls.audience(id)}

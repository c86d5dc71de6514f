local calls = require('calls.call')
local questions = require('calls.questions')
local _, args = ...

local found = {}
for _, id in ipairs(args.request_id and {args.request_id} or questions.calls_due('+inf', -1)) do
  local is_own = redis.call('HGET', calls.key(id), 'caller') == args.caller_id
  for _, question in ipairs((is_own or args.to_owner) and questions.open(id) or {}) do
    if (question.to == 'owner' and args.to_owner) or (question.to == 'caller' and is_own) then
      table.insert(found, question)
    end
  end
  if #found >= args.most then break end
end
return {questions = found}

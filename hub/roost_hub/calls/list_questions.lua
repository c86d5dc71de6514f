local calls = require('calls.call')
local questions = require('calls.questions')
local records = require('calls.record')
local _, args = ...

local function is_callers(id)
  local caller, ref = unpack(redis.call('HMGET', calls.key(id), 'caller', 'ref'))
  if caller ~= args.caller_id then return false end
  return not args.calling_agent or records.load(ref).calling_agent == args.calling_agent
end

local found = {}
for _, id in ipairs(args.request_id and {args.request_id} or questions.calls_due('+inf', -1)) do
  local is_own = is_callers(id)
  for _, question in ipairs((is_own or args.to_owner) and questions.open(id) or {}) do
    if (question.to == 'owner' and args.to_owner) or (question.to == 'caller' and is_own) then
      table.insert(found, question)
    end
  end
  if #found >= args.most then break end
end
return {questions = found}

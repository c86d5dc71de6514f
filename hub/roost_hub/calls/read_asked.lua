local slot = require('agents.slot')
local questions = require('calls.questions')
local _, args = ...

if redis.call('HGET', slot.call_key(args.name), 'ref') ~= args.ref then return nil end
return {questions = questions.all(args.name)}

local slot = require('features.board.slot')
local _, args = ...

local holder = redis.call('HGET', slot.key('folded_names'), args.folded_name)
if not holder then
  local reservation = slot.key('claim', args.folded_name)
  redis.call('SET', reservation, args.agent_id, 'NX', 'EX', 30)
  holder = redis.call('GET', reservation)
end
return {outcome = holder == args.agent_id and 'granted' or 'taken'}

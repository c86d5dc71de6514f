local slot = require('agents.slot')
local presence = require('agents.presence')
local _, args = ...

if args.for_good and redis.call('EXISTS', slot.record) == 1 then
  redis.call('SET', slot.revoked, 1)
end
local used_token = args.token_hash == redis.call('HGET', slot.presence, 'token_hash')
if presence.conn == 0 or (args.token_hash ~= '' and not used_token) then return slot.result({}) end

presence.go_offline(0)
redis.call('HSET', slot.presence, 'conn', presence.conn + 1, 'revoked', 1)
return slot.result({conn = presence.conn + 1, previous_node = presence.node})

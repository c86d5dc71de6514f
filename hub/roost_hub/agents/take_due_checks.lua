local clock = require('store.clock')
local schedule, args = ...

local lease = clock.ms + args.lease_ms
local due = redis.call('ZRANGE', schedule, 0, clock.ms, 'BYSCORE', 'LIMIT', 0, args.most)
for _, agent_id in ipairs(due) do redis.call('ZADD', schedule, lease, agent_id) end
return {lease = lease, agent_ids = due}

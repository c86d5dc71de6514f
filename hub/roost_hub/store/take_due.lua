local clock = require('store.clock')
local schedule, args = ...

local lease, due = clock.ms + args.lease_ms, {}
if clock.ms <= (args.not_after or clock.ms) then
  due = redis.call('ZRANGE', schedule, 0, clock.ms, 'BYSCORE', 'LIMIT', 0, args.most)
end
-- A removal comes first because a full store refuses a script only if its first write adds data.
if #due > 0 then redis.call('ZREM', schedule, unpack(due)) end
for _, id in ipairs(due) do redis.call('ZADD', schedule, lease, id) end
return {now = clock.ms, lease = lease, ids = due}

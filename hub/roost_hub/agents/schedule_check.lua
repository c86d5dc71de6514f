local clock = require('store.clock')
local schedule, args = ...

if args.lease and tonumber(redis.call('ZSCORE', schedule, args.agent_id)) ~= args.lease then
  return
end
if args.delay_ms > 0 then
  redis.call('ZADD', schedule, clock.ms + args.delay_ms, args.agent_id)
else
  redis.call('ZREM', schedule, args.agent_id)
end

local clock = require('store.clock')
local lanes = require('store.outbound.lanes')
local _, args = ...

if tonumber(redis.call('ZSCORE', lanes.due, args.lane)) ~= args.expires_at then
  return {expires_at = args.expires_at}
end
redis.call('ZADD', lanes.due, clock.ms + args.lease_ms, args.lane)
return {expires_at = clock.ms + args.lease_ms}

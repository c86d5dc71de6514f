local clock = require('store.clock')
local lanes = require('store.outbound.lanes')
local _, args = ...

local expires_at, leases = clock.ms + args.lease_ms, {}
local due = redis.call('ZRANGE', lanes.due, 0, clock.ms, 'BYSCORE', 'LIMIT', 0, args.limit)
for i, lane in ipairs(due) do
  redis.call('ZADD', lanes.due, expires_at, lane)
  leases[i] = {
    lane = lane,
    expires_at = expires_at,
    attempt = redis.call('HINCRBY', lanes.attempts, lane, 1),
    delivery = redis.call('LINDEX', lanes.key_of(lane), 0) or '',
  }
end
return {leases = leases}

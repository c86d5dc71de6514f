-- Lease the agents that are due. Returns the lease, then their ids.
--include store/old_clock
local audits, lease, most = KEYS[1], now + ARGV[1], ARGV[2]
local due = redis.call('ZRANGE', audits, 0, now, 'BYSCORE', 'LIMIT', 0, most)
for _, agent_id in ipairs(due) do redis.call('ZADD', audits, lease, agent_id) end
return {lease, unpack(due)}

-- Look at an agent after a delay, or (with a delay of 0) not again. A node that passes its lease
-- changes nothing if somebody has scheduled the agent since.
--include store/old_clock
local audits, agent_id, delay, lease = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
if lease > 0 and tonumber(redis.call('ZSCORE', audits, agent_id)) ~= lease then return end
if delay > 0 then
  redis.call('ZADD', audits, now + delay, agent_id)
else
  redis.call('ZREM', audits, agent_id)
end

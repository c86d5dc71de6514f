-- The pending messages after a cursor, as the mailbox's standing and then id and entry in turn.
-- If there are none, `node` is noted as waiting for the next.
--include store/old_clock
--include features/mail/old_mailbox
local cursor, limit, room, node, wait_ms = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], ARGV[5]
local reply = {(standing())}
if reply[1] ~= 'active' then return reply end

local any_expired = redis.call('ZCOUNT', pending, 0, now) > 0
repeat
  local page = redis.call('XRANGE', mailbox, '(' .. cursor, '+', 'COUNT', math.min(limit, 50))
  for _, item in ipairs(page) do
    cursor = item[1]
    local is_live = not any_expired or tonumber(redis.call('ZSCORE', pending, cursor)) > now
    if is_live and limit > 0 and room > 0 then
      reply[#reply + 1], reply[#reply + 2] = cursor, item[2][2]
      limit, room = limit - 1, room - #item[2][2]
    end
  end
until #page == 0 or limit == 0 or room <= 0

if any_expired then sweep() end
if #reply == 1 and node ~= '' then
  redis.call('ZADD', watchers, 'GT', now + wait_ms, node)
  redis.call('ZREMRANGEBYSCORE', watchers, 0, now)
  redis.call('PEXPIRE', watchers, 60000)
end
return reply

-- Replace an agent's record if it is still `expected`. An empty one stands for none.
--include agents/slot
--include features/mail/old_mailbox
local expected, record, is_listed, tombstone_seconds = unpack(ARGV)
if (redis.call('GET', agent) or '') ~= expected or redis.call('EXISTS', deleted) == 1 then
  return cjson.encode(result)
end

local was_listed = redis.call('EXISTS', listed) == 1
if record == '' then
  redis.call('SET', deleted, 1, 'EX', tombstone_seconds)
  redis.call('DEL', agent, agent .. ':rating', agent .. ':enrolment', revoked)
  redis.call('UNLINK', certificate, allowlist, mailbox, pending)
else
  redis.call('SET', agent, record)
end
if is_listed == '1' then redis.call('SET', listed, 1) else redis.call('DEL', listed) end
if is_listed == '1' or was_listed then record_fact({type = 'listing'}) end
result.written = true
return cjson.encode(result)

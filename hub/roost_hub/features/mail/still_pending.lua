--include store/old_clock
--include features/mail/old_mailbox
local found = {}
for index, expires_at in ipairs(redis.call('ZMSCORE', pending, unpack(ARGV))) do
  if expires_at and tonumber(expires_at) > now then found[#found + 1] = ARGV[index] end
end
return found

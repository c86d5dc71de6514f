-- Add a field to a NID's dossier, dropping those named after it. Returns 0 if its author has used up
-- the allowance that `counter` keeps, so that no issuer can crowd out another.
local dossier, counter, most, field, value = KEYS[1], ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local used = tonumber(redis.call('HGET', dossier, counter)) or 0
for index = 5, #ARGV do used = used - redis.call('HDEL', dossier, ARGV[index]) end
local growth = 1 - redis.call('HEXISTS', dossier, field)
if used + growth > most then return 0 end
redis.call('HSET', dossier, field, value, counter, used + growth)
return 1
